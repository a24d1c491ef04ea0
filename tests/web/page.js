// Uses the page in Chromium: node page.js CASE URL [ARGUMENT]
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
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
page.on("request", (request) => [url, "blob:"].some((start) => request.url().startsWith(start)) || errors.push(`it asked for ${request.url()}`));

const text = (selector) => page.locator(selector).first().textContent();
const shows = (selector, hasText) => page.locator(selector).filter({ hasText }).first().waitFor();
const total = (term) => page.locator("#totals div", { hasText: term }).locator("dd").textContent();
const chosen = () => text("#chosen");
const ticks = (chart, axis) => page.locator(`${chart} .${axis} text`).allTextContents();
const stop = () => page.evaluate(() => fetch("api/stop", { method: "POST" }));
const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);

async function until(what, probe) {
  for (const deadline = Date.now() + PATIENCE; !(await probe()); await page.waitForTimeout(100)) assert.ok(Date.now() < deadline, `never: ${what}`);
}

/** A refusal is on the console too, and nothing else may be. */
function expectRefusal(status) {
  assert.ok(errors.length && errors.every((error) => error.includes(`status of ${status}`)), errors.join("\n"));
  errors = [];
}

/** A page goes on asking a run that has gone. */
const forgiveSilence = () => (errors = errors.filter((error) => !/ERR_(CONNECTION|EMPTY)/.test(error)));

async function find(name) {
  await page.locator("#chooser").pressSequentially(name);
  await page.keyboard.press("Enter");
      await shows("#chosen", name);

}

/** What a chart's button saves, pressed from the keyboard. */
async function saved(chart, format) {
  const [download] = await Promise.all([page.waitForEvent("download"), page.locator(chart).getByRole("button", { name: format }).press("Enter")]);
  return readFileSync(await download.path(), "utf8");
}

/** The texts of a file, which must be SVG that stands alone. */
async function textsOf(svg) {
  assert.ok(!svg.includes("var("));
  const read = (svg) => new DOMParser().parseFromString(svg, "image/svg+xml").querySelectorAll("text, parsererror");
  return page.evaluate(`[...(${read})(${JSON.stringify(svg)})].map((text) => text.textContent)`);
}

async function fitsAPhone() {
  await page.setViewportSize({ width: 390, height: 800 });
  await until("all fits", () => page.evaluate(() => document.documentElement.scrollWidth <= 390 && [...document.querySelectorAll(".chart svg")].every((svg) => !svg.firstChild || !svg.checkVisibility() || svg.viewBox.baseVal.width === svg.clientWidth)));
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
    const meanLatency = async () => parseFloat(await text("#latency .legend b"));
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
    await shows("#latency .mark", "set wan {delay: 80ms}");
    await page.locator("#set-delay").fill("{uniform: {min: 1ms, max: 2ms}}");
    await page.keyboard.press("Enter");
    await until("a drawn delay", () => page.locator('[name="delay.uniform.max"]').isVisible());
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
    await fitsAPhone();
    await stop();
    await shows("#state", "The run has ended");
    assert.ok(await page.locator("#controls").isHidden());
  },

  async token() {
    await page.locator("#token").fill(argument);
    expectRefusal(401);
    await page.keyboard.press("Enter");
    await shows("#state", "Running");
    await page.evaluate((token) => fetch("api/stop", { method: "POST", headers: { Authorization: `Bearer ${token}` } }), argument);
    await shows("#state", "The run has ended");
    forgiveSilence();
  },

  /** Prints what it shows of the first run, once that has gone. */
  async restart() {
    await shows("#state", "Running");
    await until("a delivery", async () => (await total("Delivered")) !== "0");
    await stop();
    await until("the server has gone", () => fetch(url).then(() => false, () => true));
    await shows("#state", "The run has ended");
    console.log(await total("Delivered"));
    for (const name of ["wan", "client"]) {
      await find(name);
      console.log(await page.locator("#counts div", { hasText: "Packets in" }).locator("dd").textContent());
    }
    const next = spawn(argument, ["run", "../../config/dumbbell.yaml", "--paced", "--duration=5min", `--http=${new URL(url).port}`], { stdio: "ignore" });
    try {
      await shows(".node .name", "backup");
      await shows("#state", "Running");
      assert.equal(await page.locator(".node", { hasText: "client" }).count(), 0);
    } finally {
      next.kill("SIGKILL");
    }
    await shows("#notice", "not its final ones");
    await find("l0");
    await shows("#throughput .empty", "did not send");
    forgiveSilence();
  },

  async failure() {
    await shows("#state", "The run has failed");
    await shows("#notice", argument);
  },

  async charts() {
    await shows("#queue h2", "at the bottleneck, q");
    await shows(".node.bottleneck", "q");
    assert.deepEqual(await ticks("#queue", "up"), ["0", "20", "40", "60", "80", "100", "Packets"]);
    assert.equal((await ticks("#throughput", "across")).at(-1), "Time (s)");
    const rows = (await saved("#queue", "CSV")).trim().split("\n").map((row) => row.split(","));
    assert.deepEqual(rows[0], ["Start (s)", "End (s)", "mean", "peak"]);
    assert.equal(rows.filter((row) => row[3] === "100").length, 2);
    assert.match(await page.locator("#cdf .line").getAttribute("d"), /^M[\d. ]+H([\d.]+)(L\1 [\d.]+H[\d.]+)/, "no steps");

    const [whole, box] = [await ticks("#loss", "across"), await page.locator("#queue svg").boundingBox()];
    await page.mouse.move(box.x + box.width * 0.2, box.y + 50);
    await page.mouse.down();
    await page.mouse.move(box.x + box.width * 0.4, box.y + 50);
    await page.mouse.up();
    assert.notDeepEqual(await ticks("#loss", "across"), whole);
    assert.deepEqual(await ticks("#loss", "across"), await ticks("#queue", "across"));
    const texts = await textsOf(await saved("#queue", "SVG"));
    assert.ok(["10", "Time (s)", "mean", "peak"].every((text) => texts.includes(text)) && !texts.includes("30"), String(texts));
    await page.locator("#loss svg").press("0");
    assert.deepEqual(await ticks("#loss", "across"), whole);
    const last = await text("#loss .legend");
    await page.keyboard.press("ArrowLeft");
    await page.keyboard.press("+");
    assert.notEqual(await text("#loss .legend"), last);
    assert.notDeepEqual(await ticks("#queue", "across"), whole);
    await page.locator("#queue").getByRole("button", { name: "Enlarge" }).press("Enter");
    assert.ok((await page.locator("#queue svg").boundingBox()).width > 2 * box.width);
    await fitsAPhone();
  },

  async fluid() {
    await shows("#utilisation h2", "at the bottleneck, left-right");
    await shows("#utilisation .legend", "100%");
    assert.equal(await page.locator(".node.bottleneck:not(.dropping)").count(), 1);
  },

  async marks() {
    await shows("#loss .legend", /marked [\d.]+%/);
    await shows("#goodput .legend", "Mbit/s");
  },

  async choosing() {
    const names = await page.locator(".node .name").allTextContents();
    assert.equal(new Set(names).size, names.length, String(names));
    assert.ok(names.every((name) => name.length <= 14), String(names));
    await shows("#busiest tr", /-hub2 Mbit\/s100%/);
    const middle = await page.locator(".link.bottleneck").evaluate((line) => DOMPoint.fromPoint(line.getPointAtLength(line.getTotalLength() / 2)).matrixTransform(line.getScreenCTM()).toJSON());
    await page.mouse.click(middle.x, middle.y);
    await shows("#chosen", /1_of_the_east-hub$/);
    await shows("#utilisation .legend", "100%");
    await find("2_of_the_east");
    await shows("#counts", "host");
    await page.locator("#chooser").pressSequentially("nobody\n");
    assert.match(await page.locator("#chooser").evaluate((input) => input.validationMessage), /No name has/);
  },

  async proxy() {
    await shows("#settings h3", "link");
    await shows("#conversations td", argument);
    await page.locator("#set-delay").fill("70ms");
    await page.keyboard.press("Enter");
    await shows("#steering", "set link {delay: 70ms}");
  },

  async sweep() {
    const chart = '.chart:has(h2:text-is("latency.mean"))';
    assert.deepEqual((await ticks(chart, "across")).map((text) => text.match(/[24]0ms|Wan delay/)?.[0]), ["20ms", "40ms", "Wan delay"]);
    assert.equal((await ticks(chart, "up")).at(-1), "Latency, mean (ms)");
    assert.match(await page.locator(`${chart} .bars`).first().getAttribute("d"), /V/);
    assert.ok((await textsOf(await saved(chart, "SVG"))).includes("codel"));
    const [titles, first] = (await saved(chart, "CSV")).split("\n");
    assert.match(titles, /^Wan delay,fifo \(s\),"fifo, low \(s\)"/);
    assert.match(first, /^"\{normal.*",0\.02/);
    await fitsAPhone();
  },

  async file() {
    await shows("#state", "The run has ended");
    await shows("#cdf .legend", "100%");
    await shows("#latency .legend", /mean (20|19\.9)/);
    await namesStayText();
    console.log(await total("Delivered"));
  },

  async connections() {
    await shows("#goodput .legend", argument);
    await shows("#rtt .legend", /ms/);
    await shows("#window .legend", /kB/);
    await shows("#completion .legend", /kB.*ms/);
    await shows("#slowdown .legend", argument);
    await shows("#connections", argument);
    await shows("#observed-latency .legend", /=all .*ms/);
    assert.match(await saved("#observed-rate", "CSV"), /^Start \(s\),End \(s\),'=all \(bit\/s\)\n/);
    await page.selectOption("#item-chooser", { index: 1 });
    await shows("#goodput .legend", "item9");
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
    await find("h100");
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
