% The steering of early_sender.yaml, in Prolog.

monitor(_) :-
    addPacketsInMonitor(meters, heard_five, [on(send)]),
    addSinceFirstArrivalMonitor(meters, waited_long, [on(send)]).

heard_five(_, Packets) :- Packets >= 5.

waited_long(_, Seconds) :- Seconds >= 30.

steerStop(Now) :-
    failed(heard_five, Now, Meter),
    failed(waited_long, Now, Meter),
    stopSimulator.
