// Holds the dashboard to a JSON Schema that is made from Grafana's own types.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import Ajv from "ajv";
import { createGenerator } from "ts-json-schema-generator";

const path = "node_modules/@grafana/schema/dist/types/index.d.ts";
const schema = createGenerator({ path, expose: "none", skipTypeCheck: true }).createSchema("Dashboard");
const validate = new Ajv({ strict: false, allErrors: true }).compile(schema);
const dashboard = JSON.parse(readFileSync("../../config/grafana/dashboards/wirepace.json", "utf8"));

const { version } = JSON.parse(readFileSync("node_modules/@grafana/schema/package.json", "utf8"));
assert.ok(readFileSync("../../config/compose.yml", "utf8").includes(`grafana/grafana:${version}\n`), "Compose runs another version of Grafana");

// An annotation's query is in keys of its data source, which those types leave out.
const [{ expr, step, titleFormat, textFormat, ...annotation }] = dashboard.annotations.list;
assert.ok(expr && titleFormat && textFormat);
assert.equal(step, "1s");
dashboard.annotations.list[0] = annotation;
assert.ok(validate(dashboard), JSON.stringify(validate.errors, null, 1));

dashboard.panels[0].gridPos.w = "wide";
assert.ok(!validate(dashboard), "the schema accepts anything");
