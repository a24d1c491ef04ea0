patterns:
  Sale:
    funcs:
      - {class: start, label: begin}
      - {class: measure, label: clockOn}
      - {class: processPckt, label: print}
      - {class: srvReq, label: seal}
      - {class: measure, label: clockOff}
      - {class: finish, label: end}
    edges:
      - {srclabel: begin, msgtype: go, dstlabel: clockOn}
      - {srclabel: clockOn, msgtype: receipt, dstlabel: print}
      - {srclabel: print, msgtype: plain, dstlabel: seal}
      - {srclabel: seal, msgtype: sealed, dstlabel: clockOff}
      - {srclabel: clockOff, msgtype: done, dstlabel: end}
  Vault:
    funcs: [{class: srvRsp, label: sealer}]
    services: {seal: {label: sealer}}
