import { isList, isObject, isString, isTextList, type JsonObject } from "../util/json.ts";
import { groupBy } from "../util/maps.ts";
import { truncate } from "../util/text.ts";
import type { Dialect } from "./catalog.ts";
import { type ErrorView, type FieldError, MAX_MESSAGE } from "./error.ts";

interface Writer {
  write(view: ErrorView): JsonObject;
  /** The origin's own body with our request id, if it is in this dialect already. */
  keep(body: JsonObject, view: ErrorView): JsonObject | undefined;
}

function firstNamed(fields: FieldError[]): FieldError | undefined {
  return fields.find((field) => field.path !== "");
}

function messagesByPath(fields: FieldError[], wholeInput = ""): [string, string[]][] {
  const groups = groupBy(fields, ({ path }) => path || wholeInput);
  return [...groups].map(([path, group]) => [path, group.map(({ message }) => message)]);
}

function segmentsOf(path: string): string[] {
  return path === "" ? [] : path.split(".");
}

function pointerTo(path: string): string {
  const escaped = segmentsOf(path).map((segment) => segment.replaceAll("~", "~0").replaceAll("/", "~1"));
  return ["#", ...escaped.map((segment) => encodeURIComponent(segment.toWellFormed()))].join("/");
}

function hasOnly(object: JsonObject, members: string[]): boolean {
  return Object.keys(object).every((member) => member === "request_id" || members.includes(member));
}

/** The body's `error` object, if it has the view's code and no member beyond `members`. */
function nested(body: JsonObject, view: ErrorView, members: string[]): JsonObject | undefined {
  const { error } = body;
  if (!isObject(error) || error.code !== view.code || !isString(error.message)) return undefined;
  return hasOnly(body, ["error"]) && hasOnly(error, ["code", "message", ...members]) ? error : undefined;
}

/** Whether the field errors, if there are any, are spelled as `fits` wants them. */
function fieldsFit(view: ErrorView, details: unknown, fits: (details: JsonObject) => boolean): boolean {
  return view.fields.length === 0 || (isObject(details) && fits(details));
}

function everyItemHas(list: unknown, member: string, check: (value: unknown) => boolean): boolean {
  return isList(list) && list.every((item) => isObject(item) && check(item[member]));
}

const canonical: Writer = {
  write: ({ type, code, message, fields, details, docUrl, requestId }) => ({
    error: {
      type,
      code,
      message,
      param: firstNamed(fields)?.path,
      details: fields.length > 0 ? { ...details, errors: fields } : details,
      doc_url: docUrl,
      request_id: requestId,
    },
  }),
  keep(body, view) {
    const error = nested(body, view, ["type", "param", "details", "doc_url"]);
    if (error?.type !== view.type || !isString(error.doc_url) || !error.doc_url.endsWith(`#${view.code}`)) return;
    if (!fieldsFit(view, error.details, ({ errors }) => everyItemHas(errors, "path", isString))) return;
    return { error: { ...error, request_id: view.requestId } };
  },
};

const zod: Writer = {
  write({ code, message, fields, details = {}, requestId }) {
    const { upgrade_url: upgradeUrl, ...rest } = details;
    if (fields.length > 0) {
      rest.formErrors = fields.filter(({ path }) => path === "").map((field) => field.message);
      rest.fieldErrors = Object.fromEntries(messagesByPath(fields.filter(({ path }) => path !== "")));
    }
    const shown = Object.keys(rest).length > 0 ? rest : undefined;
    return { error: { code, message, details: shown, upgradeUrl, request_id: requestId } };
  },
  keep(body, view) {
    const error = nested(body, view, ["details", "upgradeUrl"]);
    if (!error || !fieldsFit(view, error.details, ({ fieldErrors }) => isObject(fieldErrors))) return;
    return { error: { upgradeUrl: view.details?.upgrade_url, ...error, request_id: view.requestId } };
  },
};

const flat: Writer = {
  write({ title, code, message, fields, details, requestId }) {
    const byPath = messagesByPath(fields).map(([path, messages]) => [path, messages.join("; ")]);
    const shown = fields.length > 0 ? Object.fromEntries(byPath) : details;
    return { error: title, message, details: shown, code, request_id: requestId };
  },
  keep(body, view) {
    if (!isString(body.error) || !isString(body.message) || (body.code ?? view.code) !== view.code) return;
    if (!hasOnly(body, ["error", "message", "details", "code"])) return;
    if (!fieldsFit(view, body.details, (details) => Object.values(details).every(isString))) return;
    return { ...body, code: view.code, request_id: view.requestId };
  },
};

const drf: Writer = {
  write({ code, message, fields, requestId }) {
    const details = fields.length > 0 ? Object.fromEntries(messagesByPath(fields, "non_field_errors")) : null;
    return { error: { code, message, details, request_id: requestId } };
  },
  keep(body, view) {
    const error = nested(body, view, ["details"]);
    const details = error?.details ?? {};
    if (!error || !isObject(details) || !Object.values(details).every(isTextList)) return;
    return { error: { details: null, ...error, request_id: view.requestId } };
  },
};

const INDEX = /^(0|[1-9]\d{0,8})$/;

const pydantic: Writer = {
  write({ code, message, fields, details, requestId }) {
    const errors = fields.map((field) => ({
      loc: [field.in ?? "body", ...segmentsOf(field.path).map((part) => (INDEX.test(part) ? Number(part) : part))],
      msg: field.message,
      type: field.code ?? "value_error",
    }));
    const shown = errors.length > 0 ? { ...details, errors } : details;
    return { error: { code, message, details: shown }, request_id: requestId };
  },
  keep(body, view) {
    const error = nested(body, view, ["details"]);
    if (!error || !fieldsFit(view, error.details, ({ errors }) => everyItemHas(errors, "loc", isList))) return;
    return { error: { ...error, request_id: undefined }, request_id: view.requestId };
  },
};

const typed: Writer = {
  write({ type, code, message, fields, docUrl, requestId }) {
    const field = firstNamed(fields);
    const words = field ? truncate(`${field.path}: ${field.message}`, MAX_MESSAGE) : message;
    return { error: { type, code, message: words, doc_url: docUrl, request_id: requestId, param: field?.path } };
  },
  keep(body, view) {
    const error = nested(body, view, ["type", "doc_url", "param"]);
    if (!error || !isString(error.type) || (view.fields.length > 0 && !isString(error.param))) return;
    return { error: { doc_url: view.docUrl, ...error, request_id: view.requestId } };
  },
};

const problem: Writer = {
  write({ docUrl, title, status, message, code, fields, details, requestId }) {
    const faults = fields.map((field) => ({ pointer: pointerTo(field.path), detail: field.message }));
    const errors = faults.length > 0 ? faults : undefined;
    // The details are extension members (RFC 9457, section 3.2), which the standard ones overwrite.
    return { ...details, type: docUrl, title, status, detail: message, code, request_id: requestId, errors };
  },
  keep(body, view) {
    if (!isString(body.type) || !isString(body.title) || body.status !== view.status) return;
    if ((body.code ?? view.code) !== view.code) return;
    if (!fieldsFit(view, body, ({ errors }) => everyItemHas(errors, "pointer", isString))) return;
    return { detail: view.message, ...body, code: view.code, request_id: view.requestId };
  },
};

export const WRITERS: Record<Dialect, Writer> = { canonical, zod, flat, drf, pydantic, typed, problem };
