import { isList, type JsonObject } from "../../util/json.ts";
import { getOrCreate } from "../../util/maps.ts";
import { decodeEntities } from "../../util/text.ts";
import { MAX_DEPTH } from "./members.ts";

interface Element {
  name: string;
  text: string;
  members: Map<string, unknown[]>;
}

const TOKEN =
  /<!\[CDATA\[([\s\S]*?)(?:\]\]>|$)|<(\/?)(?:[\w.-]{1,40}:)?([\w.-]{1,80})([^<>]{0,2000})>|<[^<>]*>?|([^<]+)/g;
const ATTRIBUTE = /\s(code|field|name|message|param|path)="([^"]*)"/gi;
const LIST = /^(errors|details|messages|violations)$/i;
const ITEM = /error|detail|message|violation|^i(tem)?$/i;

function add(parent: Element, name: string, value: unknown): void {
  getOrCreate(parent.members, name, () => []).push(value);
}

function toJson({ name, text, members }: Element): unknown {
  if (members.size === 0) return text.trim();
  if (members.size === 1 && LIST.test(name)) {
    for (const [child, items] of members) if (ITEM.test(child)) return items;
  }
  const object: JsonObject = Object.fromEntries([...members].map(([key, all]) => [key, all.length > 1 ? all : all[0]]));
  return text.trim() === "" ? object : { message: text.trim(), ...object };
}

/** A simple XML error as the JSON it would have been. Nothing is fetched and no declared entity is expanded. */
export function readXml(text: string): unknown {
  const open: Element[] = [];
  for (const [, cdata, closing, name, attributes = "", characters] of text.matchAll(TOKEN)) {
    const current = open.at(-1);
    if (name === undefined) {
      if (current) current.text += cdata ?? decodeEntities(characters ?? "");
      continue;
    }
    if (!closing) {
      if (open.length >= MAX_DEPTH) return undefined;
      const element: Element = { name, text: "", members: new Map() };
      for (const [, key = "", value = ""] of attributes.matchAll(ATTRIBUTE)) add(element, key, decodeEntities(value));
      open.push(element);
      if (!attributes.endsWith("/")) continue;
    }
    const element = open.pop();
    const parent = open.at(-1);
    if (element?.name !== name) return undefined;
    const value = toJson(element);
    if (!parent) return isList(value) ? { errors: value } : value;
    add(parent, name, value);
  }
  return undefined;
}
