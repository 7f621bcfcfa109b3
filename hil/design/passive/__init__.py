"""`hil design passive`: stabilisation by gravity gradient and air alone, by the method of Barinova, Belokonov and Timbai."""
