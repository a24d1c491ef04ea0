parameters:
  - {paramObj: Interface, attributes: [{attrbname: '*'}], param: bandwidth, value: str($speed)}
  - {paramObj: Interface, attributes: [{attrbname: '*'}], param: latency, value: 0.00005}
