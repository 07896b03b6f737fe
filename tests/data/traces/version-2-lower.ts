! Synthetic test trace
[Version] 2.0
# GHz S DB R 50
[Number of Ports] 2
[Two-Port Data Order] 21_12
[Number of Frequencies] 3
[Matrix Format] Lower
[Network Data]
1 -9 0
 -20.0 10 -9 0
1.5 -9 0
 -26.5 -100 -9 0
2 -9 0
 -40.0 170 -9 0
[End]
