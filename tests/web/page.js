// Uses the page in Chromium: node page.js CASE URL [ARGUMENT]
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** After so many milliseconds a test is taken to hang. */
const PATIENCE = 120_000;
const [name, url, argument] = process.argv.slice(2);
const executablePath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
assert.ok(executablePath, "chromium is not on the PATH");
const args = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"];
const browser = await chromium.launch({ executablePath, args });
const page = await browser.newPage({ viewport: { width: 1360, height: 1000 } });
page.setDefaultTimeout(PATIENCE);
let errors = [];
page.on("console", (message) => message.type() === "error" && errors.push(message.text()));
page.on("pageerror", (error) => errors.push(error.stack));
page.on("request", (request) => request.url().startsWith(url) || errors.push(`it asked for ${request.url()}`));

const text = (selector) => page.locator(selector).first().textContent();
const shows = (selector, hasText) => page.locator(selector).filter({ hasText }).first().waitFor();
const total = (term) => page.locator("#totals div", { hasText: term }).locator("dd").textContent();
const chosen = () => text("#chooser option:checked");
const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);

async function until(what, probe) {
  for (const deadline = Date.now() + PATIENCE; !(await probe()); await page.waitForTimeout(100)) assert.ok(Date.now() < deadline, `never: ${what}`);
}

/** A refusal is on the console too, and nothing else may be. */
function expectRefusal(status) {
  assert.ok(errors.length && errors.every((error) => error.includes(`status of ${status}`)), errors.join("\n"));
  errors = [];
}

async function namesStayText() {
  await page.locator(".node").last().click();
  assert.equal(await chosen(), argument);
  await shows("#latency h2", "<img src=x");
  assert.equal(await page.locator("img").count(), 0);
}

const cases = {
  async live() {
    await shows("#state", "Running");
    const delivered = await total("Delivered");
    await until("more is delivered", async () => (await total("Delivered")) !== delivered);
    const meanLatency = async () => parseFloat(await text("#latency .u-series:nth-child(2) .u-value"));
    await until("a latency of 20 ms", async () => Math.abs((await meanLatency()) - 20) < 1);
    await shows(".node .drops", "dropped");

    await page.locator("#graph").focus();
    await page.keyboard.press("ArrowRight");
    await page.keyboard.press("ArrowRight");
    assert.equal(await chosen(), "wan");
    await page.locator("#set-delay").fill("80ms");
    await page.keyboard.press("Enter");
    await until("a latency of 80 ms", async () => Math.abs((await meanLatency()) - 80) < 1);
    await shows("#steering", "set wan {delay: 80ms}");
    assert.deepEqual(errors, []);

    await page.locator("#set-loss").fill("lots");
    await page.keyboard.press("Enter");
    await shows("#settings-note", "`lots` is not a probability");
    expectRefusal(400);

    await namesStayText();
    await page.getByRole("button", { name: "Take down" }).click();
    await page.locator(".node.down").waitFor();
    await page.getByRole("button", { name: "Pause" }).click();
    await shows("#state", "Paused");
    const events = await total("Events");
    await page.getByRole("button", { name: "Step" }).click();
    await until("one more event", async () => (await total("Events")) !== events);
    await page.selectOption("#speed", "2");
    await page.getByRole("button", { name: "Resume" }).click();
    await shows("#state", "Running");
    assert.equal(await page.evaluate(async () => (await (await fetch("api/status")).json()).speed), 2);

    const light = await background();
    await page.emulateMedia({ colorScheme: "dark" });
    assert.notEqual(await background(), light);
    await page.evaluate(() => fetch("api/stop", { method: "POST" }));
    await shows("#state", "The run has ended");
    assert.ok(await page.locator("#controls").isHidden());
  },

  async token() {
    await page.locator("#token").fill(argument);
    expectRefusal(401);
    await page.keyboard.press("Enter");
    await shows("#state", "Running");
    await page.evaluate((token) => fetch("api/stop", { method: "POST", headers: { Authorization: `Bearer ${token}` } }), argument);
    await shows("#notice", "The run has ended");
    errors = errors.filter((error) => !error.includes("ERR_CONNECTION"));
  },

  async file() {
    await shows("#state", "The run has ended");
    await shows("#cdf .u-legend", "100%");
    await shows("#latency .u-legend", /mean(20|19\.9)/);
    await namesStayText();
    console.log(await total("Delivered"));
  },

  async connections() {
    await shows("#goodput .u-legend", argument);
    await shows("#rtt .u-legend", /ms/);
    await shows("#window .u-legend", /kB/);
    await shows("#completion .u-legend", /kB.*ms/);
    await shows("#connections", argument);
    await page.selectOption("#item-chooser", { index: 1 });
    await shows("#goodput .u-legend", "item7");
    assert.equal(await page.locator("img").count(), 0);
  },

  async map() {
    const [west, east, north] = await Promise.all(["Lisbon", "Milan", "Amsterdam"].map((hasText) => page.locator(".node:not(.port)", { hasText }).boundingBox()));
    assert.ok(west.x < north.x && north.x < east.x && north.y < east.y && east.y < west.y);
    const places = await page.locator(".node:not(.port)").evaluateAll((nodes) => nodes.map((node) => node.getAttribute("transform")));
    assert.equal(new Set(places).size, Number(argument));
  },

  async large() {
    await shows("#state", "Running");
    assert.equal(await page.locator(".node").count(), Number(argument));
    await page.selectOption("#chooser", { label: "h100" });
    await shows("#counts", "host");
    assert.ok(await page.locator(".node.chosen text").first().isVisible());
    const time = await total("Model time");
    await until("time moves", async () => (await total("Model time")) !== time);
  },
};

try {
  await page.goto(url);
  await cases[name]();
  assert.deepEqual(errors, []);
} finally {
  await browser.close();
}
