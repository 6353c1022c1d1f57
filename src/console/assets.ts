import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";

const own = (name: string): URL => new URL(`assets/${name}`, import.meta.url);
const uplot = (name: string): string => createRequire(import.meta.url).resolve(`uplot/dist/${name}`);

const FILES = new Map<string, { file: URL | string; type: string }>([
  ["console.css", { file: own("console.css"), type: "text/css" }],
  ["console.js", { file: own("console.js"), type: "text/javascript" }],
  ["icon.svg", { file: own("icon.svg"), type: "image/svg+xml" }],
  ["uplot.css", { file: uplot("uPlot.min.css"), type: "text/css" }],
  ["uplot.js", { file: uplot("uPlot.iife.min.js"), type: "text/javascript" }],
]);

export async function assetNamed(name: string): Promise<{ text: string; type: string } | undefined> {
  const asset = FILES.get(name);
  return asset && { text: await readFile(asset.file, "utf8"), type: `${asset.type}; charset=utf-8` };
}
