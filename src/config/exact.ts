import type { GatewayConfig } from "./schema.ts";

type RouteConfig = NonNullable<GatewayConfig["routes"]>[number];

/** An object that may have any key, such as one from `JSON.parse`, cannot be judged. */
type KeysBeyond<Given, Known> = Given extends unknown
  ? string extends keyof Given
    ? never
    : Exclude<keyof Given, keyof Known>
  : never;
type RouteKeysBeyond<Given> = Given extends { routes?: (infer Route)[] } ? KeysBeyond<Route, RouteConfig> : never;
type UnknownKeys<Given> = KeysBeyond<Given, WellSpelt> | RouteKeysBeyond<Given>;

type SnakeCase<Name> = Name extends `${infer First}${infer Rest}`
  ? `${First extends Lowercase<First> ? First : `_${Lowercase<First>}`}${SnakeCase<Rest>}`
  : Name;

/** Has none of the likeliest misspellings. This holds even where a type argument has switched inference off. */
type WellSpelt = GatewayConfig & {
  [Key in Exclude<Lowercase<keyof GatewayConfig> | SnakeCase<keyof GatewayConfig>, keyof GatewayConfig>]?: never;
};

export type ConfigSource<Env> = WellSpelt | ((env: Env) => WellSpelt | Promise<WellSpelt>);

type Naming<Keys> = [Keys] extends [never] ? unknown : { unknownConfigKey: Keys };

/** TypeScript lets a function's result have any further key. Where it has one, this asks for a member that names it. */
export type WithKnownKeys<Given> = Naming<
  UnknownKeys<Given extends (env: never) => infer Result ? Awaited<Result> : Given>
>;
