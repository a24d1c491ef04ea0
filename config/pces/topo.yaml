# A till has its receipts sealed by a vault. These files are templates:
#
#   wirepace run config/pces                     both experiments
#   wirepace run config/pces --experiment fast
name: shop
networks: [{name: lan, netscale: LAN, mediatype: wired}]
endpts:
  - name: till
    model: small
    cores: 1
    interfaces: [{name: till0, device: till, devtype: Endpt, mediatype: wired, faces: lan, cable: vault0}]
  - name: vault
    model: large
    cores: 2
    interfaces: [{name: vault0, device: vault, devtype: Endpt, mediatype: wired, faces: lan, cable: till0}]
