expname: office
parameters:
  - {paramObj: Interface, attributes: [{attrbname: '*'}], param: bandwidth, value: 100}
  - {paramObj: Interface, attributes: [{attrbname: '*'}], param: latency, value: 2e-6}
  - {paramObj: Interface, attributes: [{attrbname: media, attrbvalue: wireless}], param: bandwidth, value: 40}
  - {paramObj: Network, attributes: [{attrbname: '*'}], param: bandwidth, value: 1000}
  - {paramObj: Network, attributes: [{attrbname: name, attrbvalue: radio}], param: latency, value: 0.0015}
