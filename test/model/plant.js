// Plants each fault while the gateway is bundled, and fails unless the model's usual seeds catch it. No file is changed.
// `npm run test:faults -- replay` plants only the faults with that word in their name.
import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/runtime.js";
import { FAULTS } from "./faults.js";
import { buildGateway } from "./platform.js";
import { runSeed, USUAL_SEEDS } from "./run.js";

const paths = globSync("src/**/*.ts", { cwd: ROOT }).map((path) => join(ROOT, path));
const sources = new Map(paths.map((path) => [path, readFileSync(path, "utf8")]));

/** The text of each file that a fault changes, by its path. */
function editedFiles(name) {
  const edited = new Map();
  for (const [text, replacement] of FAULTS[name]) {
    const places = paths.flatMap((path) => Array(sources.get(path).split(text).length - 1).fill(path));
    if (places.length !== 1) throw new Error(`Cannot plant "${name}": src has this ${places.length} times: ${text}`);
    const [path] = places;
    const source = edited.get(path) ?? sources.get(path);
    edited.set(path, source.split(text).join(replacement));
  }
  return edited;
}

function gatewayWith(edited) {
  const load = ({ path }) => (edited.has(path) ? { contents: edited.get(path), loader: "ts" } : undefined);
  const setup = (builder) => builder.onLoad({ filter: /\.ts$/ }, load);
  return buildGateway({ plugins: [{ name: "fault", setup }] });
}

/** The promises that break at the first seed where any does. */
async function firstCatch(faulty, sound) {
  for (let seed = 1; seed <= USUAL_SEEDS; seed++) {
    const { broken } = await runSeed(faulty, seed);
    if (broken.length === 0) continue;
    const control = await runSeed(sound, seed);
    if (control.broken.length > 0) throw new Error(`The model fails with no fault planted: ${control.broken[0]}`);
    return broken;
  }
  return [];
}

const word = process.argv[2] ?? "";
const names = Object.keys(FAULTS).filter((name) => name.includes(word));
if (names.length === 0) throw new Error(`No fault has "${word}" in its name.`);
// All at once, so that an edit that no longer applies shows before any seed has run.
const edits = new Map(names.map((name) => [name, editedFiles(name)]));
const sound = await buildGateway();

for (const [name, edited] of edits) {
  const broken = await firstCatch(await gatewayWith(edited), sound);
  console.log(`${broken.length > 0 ? "caught" : "MISSED"}: ${name}`);
  for (const how of broken) console.log(`  ${how}`);
  if (broken.length === 0) process.exitCode = 1;
}
