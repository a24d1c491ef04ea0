// What `view.rs` gives the page. Times are in seconds, and rates in bits per second.

interface Shape {
  nodes: [name: string, kind: string][];
  positions: [node: number, at: [east: number, north: number]][];
  links: [from: number, to: number][];
  omitted: number;
  live: boolean;
}

type Load = [rateIn: number, rateOut: number, isDropping: boolean, dropped: number, queued: number];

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
  };
  /** Over the times of the whole network's series. Null for an item that is not charted. */
  series: [goodput: Column, window: Column, rtt: Column] | null;
}

interface Figures {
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
  };
  loads: Load[];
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
  queue_packets?: number;
  latency?: Summary;
}

type Series = { time: number[] } & Record<"bits_in" | "bits_out" | "loss" | "queued" | "mean" | "p99", Column>;

interface Detail { counts: Counts | null; series: Series | null; cdf: [times: number[], shares: number[]] }

interface Settings { [key: string]: string | Settings | (string | Settings)[] }

/** A running network, or what a file kept of one. A node is its number, and null is the whole. */
interface Source {
  title: string;
  shape(): Promise<Shape>;
  view(node: number | null): Promise<{ figures: Figures; whole: Detail; own: Detail | null }>;
  settings(node: number, name: string): Promise<Settings | null>;
  /** Absent from a file. */
  send?(method: string, route: string, body?: object): Promise<unknown>;
}

interface Spot { x: number; y: number }
