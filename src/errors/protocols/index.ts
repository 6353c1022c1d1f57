import { connect } from "./connect.ts";
import { graphql } from "./graphql.ts";
import { jsonrpc } from "./jsonrpc.ts";
import { oauth } from "./oauth.ts";
import type { Protocol, ProtocolWriter } from "./protocol.ts";
import { trpc } from "./trpc.ts";

export const PROTOCOL_WRITERS: Record<Protocol, ProtocolWriter> = { graphql, jsonrpc, trpc, connect, oauth };
