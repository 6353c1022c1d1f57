/** What one frame of a stream says. */
export interface StreamEvent {
  /**
   * A server-sent `event`, a `line` of JSON, a `part` of a multipart answer, or a `message` of Connect or gRPC-web.
   * Connect's last frame is its `end`, and gRPC-web's its `trailers`. `stray` text stands among server-sent events in
   * no field of theirs.
   */
  format: "event" | "stray" | "line" | "part" | "message" | "end" | "trailers";
  /** A server-sent event's own. */
  name?: string;
  /** Empty for a message that is not read. */
  text: string;
}
