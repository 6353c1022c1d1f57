import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";

const own = (name: string): URL => new URL(`assets/${name}`, import.meta.url);
const uplot = (name: string): string => createRequire(import.meta.url).resolve(`uplot/dist/${name}`);

const FILES = new Map<string, [file: URL | string, type: string]>([
  ["console.css", [own("console.css"), "text/css"]],
  ["console.js", [own("console.js"), "text/javascript"]],
  ["icon.svg", [own("icon.svg"), "image/svg+xml"]],
  ["uplot.css", [uplot("uPlot.min.css"), "text/css"]],
  ["uplot.js", [uplot("uPlot.iife.min.js"), "text/javascript"]],
]);

export async function assetNamed(name: string): Promise<{ text: string; type: string } | undefined> {
  const [file, type] = FILES.get(name) ?? [];
  return file && type ? { text: await readFile(file, "utf8"), type: `${type}; charset=utf-8` } : undefined;
}
