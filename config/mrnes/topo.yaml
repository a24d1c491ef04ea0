# An office in mrnes's own files: wirepace run config/mrnes
# A desk and a store are on a switch, and a laptop is on the router's radio.
name: office
networks:
  - {name: lan, netscale: LAN, mediatype: wired}
  - {name: radio, netscale: LAN, mediatype: wireless}
endpts:
  - name: desk
    interfaces:
      - {name: desk.0, faces: lan, cable: hub.0}
  - name: store
    cores: 4
    interfaces:
      - {name: store.0, faces: lan, cable: hub.1, groups: [servers]}
  - name: laptop
    interfaces:
      - {name: laptop.0, faces: radio, mediatype: wireless, wireless: [gate.1]}
switches:
  - name: hub
    model: small-switch
    interfaces:
      - {name: hub.0, faces: lan, cable: desk.0}
      - {name: hub.1, faces: lan, cable: store.0, groups: [servers]}
      - {name: hub.2, faces: lan, cable: gate.0}
routers:
  - name: gate
    model: small-router
    interfaces:
      - {name: gate.0, faces: lan, cable: hub.2}
      - {name: gate.1, faces: radio, mediatype: wireless, wireless: [laptop.0]}
flows:
  - {name: backup, srcdev: desk, dstdev: store, mode: inelastic-flow, reqrate: 60, framesize: 1000}
