listname: office
times:
  switch:
    - {model: small-switch, pcktlen: 64, exectime: 10e-6, bndwdth: 1000}
    - {model: small-switch, pcktlen: 1064, exectime: 30e-6, bndwdth: 1000}
  route:
    - {model: small-router, pcktlen: 1000, exectime: 116e-6, bndwdth: 1000}
