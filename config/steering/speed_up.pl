% The steering of speed_up.yaml, in Prolog.

monitor(Sim) :-
    getNetDeviceByIP(Sim, '10.1.1.2', Gateway),
    addInterarrivalMonitor(Gateway, spaced_out),
    addBytesOutPerSecondMonitor('sensor-gateway', light_load).

spaced_out(Time, Gap) :- Time < 1 ; Gap > 0.4.

light_load(_, BytesPerSecond) :- BytesPerSecond =< 300.

steerLink(Now) :-
    failed(spaced_out, Now, Receiver),
    failed(light_load, Now, Sender),
    link(Sender, Receiver, Link),
    setSpeed(10000, Link).
