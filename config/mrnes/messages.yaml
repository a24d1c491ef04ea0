messages:
  - {name: save, src: laptop, dst: store, len: 6000, at: 0.01, count: 1000, gap: 0.02, poisson: true}
  - {name: print, src: laptop, dst: desk, len: 1000, at: 0}
