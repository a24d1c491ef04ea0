initlist:
  Sale:
    cfg:
      begin: '{"pcktlen": 1000, "msglen": 1000, "msgtype": "go", "data": "200"}'
      clockOn: '{"msrname": "sale", "msrop": "start"}'
      print: '{"timingcode": {"receipt": "format"}, "trace": 1}'
      seal: '{"srvCP": "Vault", "srvOp": "seal-str($cipher)"}'
      clockOff: '{"msrname": "sale", "msrop": "end"}'
      end: '{}'
  Vault:
    cfg:
      sealer: '{"directprefix": ["seal"]}'
