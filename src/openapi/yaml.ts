// A module of its own: importing "yaml" lazily by name would pull every one of its exports into the bundle.
export { parse, YAMLError } from "yaml";
