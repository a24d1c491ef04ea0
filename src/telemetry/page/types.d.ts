// What `view.rs` gives the page. Times are in seconds, and rates in bits per second.

interface Shape {
  /** Of a server's network. Another on the same port has another. */
  id?: string;
  nodes: [name: string, kind: string][];
  tags: [tag: string, kind: string, nodes: number][];
  positions: [node: number, at: [east: number, north: number]][];
  links: [from: number, to: number][];
  omitted: number;
  live: boolean;
}

type Load = [rateIn: number, rateOut: number, isDropping: boolean, dropped: number, queued: number, utilisation: number | null];

interface Summary { count: number; mean: number; p50: number; p99: number; max: number }

interface Fact { constraint: string; time: number; node: string | null; value: number | string }

interface Action { time: number; rule: string; action: string; outcome: string; cause?: string; facts?: Fact[] }

type Column = (number | null)[];

interface Item {
  name: string;
  figures: Record<"opened" | "completed" | "failed" | "retransmits" | "timeouts" | "bytes_delivered" | "bytes_returned", number> & {
    rtt: Summary;
    completion: Summary & { unfinished: number };
    exchange: Summary;
    completion_by_size: (Summary & { bytes: number })[];
    slowdown?: Summary;
    slowdown_by_size?: (Summary & { bytes: number })[];
    fairness?: number;
  };
  /** Null for an item that is not charted. */
  series: [goodput: Column, window: Column, rtt: Column] | null;
}

interface Observed { delivered: number; bytes: number; dropped: Record<string, Record<string, number>>; latency: Summary }

interface Figures {
  /** The start of the first span, and the end of each. A column has a value for each span. */
  edges: number[];
  observed: { name: string; figures: Observed; series: Series | null }[];
  connections: Item[];
  measure_series: [name: string, means: Column][];
  ended: boolean;
  paused: boolean;
  speed: number | null;
  time: number;
  events: number;
  delivered: number;
  dropped: number;
  in_flight: number;
  run: {
    wall_seconds: number;
    paced: boolean;
    kept_time: boolean;
    lateness: Summary;
    dropped: Record<string, Record<string, number>>;
    error?: string;
    conversations?: (Observed & { protocol: string; from: string; to: string })[];
  };
  down: number[];
  steering: Action[];
  stopped_by: Action | null;
  constraints: [name: string, checks: number, failures: number, first: Fact | null][];
  measures: [name: string, summary: Summary][];
  warnings: string[];
}

interface Counts {
  packets_in: number;
  packets_out: number;
  dropped: Record<string, number>;
  marked?: number;
  utilisation?: number;
  queue_packets?: number;
  mean_queue_packets?: number;
  max_queue_packets?: number;
  latency?: Summary;
}

type Series = Partial<Record<"bits_in" | "bits_out" | "loss" | "marks" | "mean_queue" | "max_queue" | "utilisation" | "mean" | "p99", Column>>;

interface Detail { counts: Counts | null; series: Series | null; cdf: [times: number[], shares: number[]] }

interface Settings { [key: string]: string | Settings | (string | Settings)[] }

interface Overview { figures: Figures; loads: Load[]; bottlenecks: number[]; whole: Detail; worst: Detail | null }

/** All that is kept of a run that has ended. */
interface Whole { title: string; shape: Shape; overview: Overview; details: (Detail | null)[]; settings: (Settings | null)[] }

/** It has `settings` once the run has ended. It is lost if the run went with no last word. */
interface View { overview: Overview; own: Detail | null; settings: Settings | null; isLost?: boolean }

// What the scripts give each other.

/** A running network, or what a file kept of one. A node is its number, and null is the whole. */
interface Source {
  title: string;
  shape: Shape;
  view(node: number | null): Promise<View>;
  /** Absent from a file. */
  send?(method: string, route: string, body?: object): Promise<unknown>;
}

/** A node's number, a tag, or the whole network. */
type Choice = number | string | null;

interface Spot { x: number; y: number }

/** `unit` is a key of `UNITS`. With `names`, a value is a place among those. It reaches `top` at least. */
interface Axis { title: string; unit: string; isLog?: boolean; isWhole?: boolean; names?: string[]; top?: number }

interface Line { name: string; values: Column; bars?: ([low: number, high: number] | null)[] }

interface Plot {
  title: string;
  /** A value of `spans` or `steps` holds until the next x, and steps begin at zero. */
  form: "spans" | "steps" | "points";
  x: Axis;
  y: Axis;
  xs: number[];
  lines: Line[];
  marks?: [x: number, text: string][];
  /** What to say if it has no values. */
  excuse?: string;
}
