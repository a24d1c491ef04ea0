map:
  Sale:
    funcmap: {begin: till, clockOn: till, print: 'till,5', seal: till, clockOff: till, end: till}
  Vault:
    funcmap: {sealer: vault}
