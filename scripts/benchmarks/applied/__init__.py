"""Calibrations, designs and catalogues from applications, on which `auto` meets the peer of each field."""
