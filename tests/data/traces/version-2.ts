! Synthetic test trace
[Version] 2.0
# GHz S DB R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 3
[Reference]
50 75
[Network Data]
1 -9 0 -1 5 -20.0 10 -9 0
1.5 -9 0 -1 5 -26.5 -100 -9 0
2 -9 0 -1 5 -40.0 170 -9 0
[End]
