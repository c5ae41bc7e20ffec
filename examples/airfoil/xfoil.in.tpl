NACA 4412
GDES
TSET {thickness:.6f} {camber:.6f}
HIGH {thickest_at:.6f} {highest_at:.6f}
EXEC

PANE
OPER
VISC 5e5
ITER 40
CL 1.1

QUIT
