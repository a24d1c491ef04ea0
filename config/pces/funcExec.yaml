times:
  format: [{cpumodel: small, pcktlen: 500, exectime: 0.0012}]
  seal-light: [{cpumodel: large, pcktlen: 1000, exectime: 0.00003}]
  seal-heavy: [{cpumodel: large, pcktlen: 1000, exectime: 0.0006}]
