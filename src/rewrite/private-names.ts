import { SECRET_NAME, TOKEN_NAME } from "../secrets/names.ts";

// Each pattern takes a member's folded name: small letters, with no dashes or underscores.

/** A 4xx may hand its caller a token. */
export function holdsSecret(name: string, status: number): boolean {
  return SECRET_NAME.test(name) || (status >= 500 && TOKEN_NAME.test(name));
}

/** Holds a stack or a dump. */
export const DEBUG_NAME = /^(stack|stacktrace|traces?|traceback|backtrace|frames|debug|debuginfo|env)$|exception/;
/** Holds a statement or a connection string. */
export const DATABASE_NAME = /^(dsn$|sql)|connectionstring/;

/** Names a machine behind the gateway, whatever stands beside it. */
export const MACHINE_NAME = /^(hostname|servername|pod(name)?|node(id|name)|cwd)$|(db|database)(host|user|ur[li])$/;
/** May name one. */
export const HOST_NAME =
  /^(host(name)?|server(name)?|pod(name)?|node(id|name)|upstream|backend|pid|cwd)$|(db|database)(host|user|ur[li])$/;
/** Harmless alone. Beside a stack or a statement, it is a part of the same dump. */
export const DUMP_NAME =
  /^(file(name)?|line(number|no)?|class(name)?|function|routine|schema|table|column|constraint|address|port|errno|syscall|config|parent|driver(error)?)$/;

/** Holds the value that a validator rejected. */
export const REJECTED_NAME = /^(input|value|rejectedvalue|invalidvalue|attemptedvalue|original)$/;
/** Holds the request, or a part of it. */
export const ECHO_NAME =
  /^(req|request|(request|raw|req)?(body|payload|headers|input)|request(data|params|url)|cookies|form(data)?|query(string)?|original|echo|signatureprovided|stringtosign\w*|canonicalrequest\w*|(received|submitted|provided|given|sent|supplied)(value|data|body|input|payload)?|(rejected|invalid|attempted|original|argument|input|bad|raw)values?)$/;
/** Holds the input too, in a validation error. */
export const VALIDATED_NAME =
  /^(\{\{)?values?(\}\})?$|^(actual|found|got|output|doc|target|instance|branch|args|arguments?|object|record|model|(parent)?schema|annotated|variables)$/;

// These take a value, and not a member's name.

/** Under a name such as `trace`, this is an id and no stack. */
export const TRACE_ID = /^[\w.:-]{1,64}$/;

/** An exception's class. */
export const CLASS_NAME = /^[\w.\\:$#]{0,200}(?:Error|Exception)$/;
/** The classes of a runtime's own faults and of a database's, whose words are not for the caller either. */
export const BUG_CLASS =
  /\b(?:Type|Reference|Attribute|Key|Index|Name|NoMethod|Integrity|Operational|Programming|Database|QueryFailed)Error|NullPointer|NullReference|ClassCast|OutOfBounds|S[Qq][Ll]\w{0,40}E[rx]|Sequelize|(?:Mongo|Prisma)(?![a-z])|Mongoid|Drizzle|Postgres|PG::|hibernate|\.dao\./;
