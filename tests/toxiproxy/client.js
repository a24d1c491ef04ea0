// Drives a server with toxiproxy-node-client. It takes the API's port and an echo server's address.

import assert from "node:assert/strict";
import dgram from "node:dgram";
import { once } from "node:events";
import net from "node:net";
import { Toxiproxy } from "toxiproxy-node-client";

const [port, upstream] = process.argv.slice(2);
const portOf = (proxy) => Number(proxy.listen.split(":").pop());

/** Requires that a socket's next `event` is "hello", and at least `least` ms after `send`. */
async function echoes(socket, event, send, least) {
  const start = performance.now();
  send("hello");
  const [answer] = await once(socket, event, { signal: AbortSignal.timeout(120_000) });
  const took = performance.now() - start;
  assert.equal(answer.toString(), "hello");
  assert.ok(took >= least, `${took} ms is under ${least}`);
}

const server = new Toxiproxy(`http://127.0.0.1:${port}`);
const body = { name: "echo", listen: "127.0.0.1:0", upstream };
const { echo: proxy } = await server.populate([body]);
await assert.rejects(server.createProxy(body), /409/);
await assert.rejects(server.get("unknown"), /404/);

// Each change reaches a connection that is already open.
const socket = net.connect(portOf(proxy), "127.0.0.1");
const takes = (least) => echoes(socket, "data", (text) => socket.write(text), least);
await takes(0);
const latency = await proxy.addToxic({ type: "latency", attributes: { latency: 100 } });
await takes(100);
const updated = await latency.update({ attributes: { latency: 200 } });
assert.deepEqual(updated.attributes, { latency: 200, jitter: 0 });
await takes(200);
await latency.remove();
await assert.rejects(proxy.getToxic(latency.name), /404/);
await proxy.addToxic({ type: "link", stream: "both", attributes: { delay: "100ms" } });
await takes(200);
await Promise.all([once(socket, "end", { signal: AbortSignal.timeout(120_000) }), proxy.update({ enabled: false })]);
await server.reset();
assert.equal((await server.get("echo")).enabled, true);

const [near, far] = [dgram.createSocket("udp4"), dgram.createSocket("udp4")];
far.on("message", (text, sender) => far.send(text, sender.port, sender.address));
await once(far.bind(0, "127.0.0.1"), "listening");
const udp = await server.createProxy({
  name: "udp",
  listen: "udp://127.0.0.1:0",
  upstream: `udp://127.0.0.1:${far.address().port}`,
});
await udp.addToxic({ type: "latency", attributes: { latency: 100 } });
await echoes(near, "message", (text) => near.send(text, portOf(udp), "127.0.0.1"), 100);
near.close();
far.close();

await Promise.all([proxy.remove(), udp.remove()]);
assert.deepEqual(await server.getAll(), {});
console.log("done");
