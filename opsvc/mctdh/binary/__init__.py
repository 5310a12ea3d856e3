"""The binary files of MCTDH: the operator of a run (`oper` with `dvr`), and the fits of POTFIT (`natpot`)."""
