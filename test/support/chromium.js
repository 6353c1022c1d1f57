import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const onPath = process.env.PATH.split(delimiter).flatMap((folder) =>
  ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)),
);
const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);

/** A machine without Chromium skips the tests that need it, but CI may not. */
export const lacksChromium = !executablePath && !process.env.CI;

export const launchChromium = () => chromium.launch({ executablePath, args: ["--disable-quic"] });
