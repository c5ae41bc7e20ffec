** A steel cantilever, 600 mm long and 20 mm wide, in three steps of depth, with 4 kN at its end.
** The steel yields, so a thin beam collapses before the whole load is on. Units are mm, N and MPa.
*NODE
1, 0., 0., 0.
2, 50., 0., 0.
3, 100., 0., 0.
4, 150., 0., 0.
5, 200., 0., 0.
6, 250., 0., 0.
7, 300., 0., 0.
8, 350., 0., 0.
9, 400., 0., 0.
10, 450., 0., 0.
11, 500., 0., 0.
12, 550., 0., 0.
13, 600., 0., 0.
*ELEMENT, TYPE=B32R, ELSET=ROOT
1, 1, 2, 3
2, 3, 4, 5
*ELEMENT, TYPE=B32R, ELSET=MIDDLE
3, 5, 6, 7
4, 7, 8, 9
*ELEMENT, TYPE=B32R, ELSET=TIP
5, 9, 10, 11
6, 11, 12, 13
*ELSET, ELSET=BEAM
ROOT, MIDDLE, TIP
*NSET, NSET=END
13
*MATERIAL, NAME=STEEL
*ELASTIC
210000., 0.3
*PLASTIC
355., 0.
*BEAM SECTION, ELSET=ROOT, MATERIAL=STEEL, SECTION=RECT
20., {root:.6f}
0., 0., 1.
*BEAM SECTION, ELSET=MIDDLE, MATERIAL=STEEL, SECTION=RECT
20., {middle:.6f}
0., 0., 1.
*BEAM SECTION, ELSET=TIP, MATERIAL=STEEL, SECTION=RECT
20., {tip:.6f}
0., 0., 1.
*BOUNDARY
1, 1, 6
*STEP
*STATIC
0.25, 1., 0.05, 0.25
*CLOAD
END, 2, 4000.
*NODE PRINT, NSET=END
U
*EL PRINT, ELSET=BEAM, TOTALS=ONLY
EVOL
*END STEP
