import { type FieldError, MAX_FIELDS } from "../../errors/error.ts";
import { fieldError, segmentsOf } from "./field-path.ts";

const MAX_TEXT = 100_000;
const DEFAULT_MESSAGE = "default message [";

/** Spring writes each fault out whole: `Field error in object 'user' on field 'zip': …; default message [is blank]`. */
function readBindingResult(text: string): FieldError[] {
  return text
    .split(/Field error in object '\w{1,100}' on field '/, MAX_FIELDS)
    .slice(1)
    .map((fault) => {
      const [own = ""] = fault.split(/\] \[Error in object|\nError in object/, 1);
      const at = own.lastIndexOf(DEFAULT_MESSAGE);
      const words = at < 0 ? "" : own.slice(at + DEFAULT_MESSAGE.length).replace(/\]{1,2}\s{0,9}\[?$/, "");
      return fieldError({ segments: segmentsOf(fault.slice(0, fault.indexOf("'"))) }, words);
    });
}

/** Jackson ends with the way to the value: `(through reference chain: a.Order["items"]->java.util.List[0])`. */
function readReferenceChain(text: string): FieldError[] {
  const [words = "", chain] = text.split("(through reference chain: ", 2);
  const steps = chain?.slice(0, 2000).matchAll(/\[(?:"([^"]{1,120})"|(\d{1,9}))\]/g) ?? [];
  const segments = Array.from(steps, ([, name, index]) => name ?? index ?? "");
  return segments.length > 0 ? [fieldError({ segments }, words)] : [];
}

/** The fields in the message of a Java exception, which a handler has passed on among its class names. */
export function readJavaText(text: string): FieldError[] {
  const start = text.slice(0, MAX_TEXT);
  const bound = readBindingResult(start);
  return bound.length > 0 ? bound : readReferenceChain(start);
}
