// The operators of a policy's Condition, with AWS's rules for missing keys and keys with several values.

import ipaddr from "ipaddr.js";
import { Glob, unknownVariable, type Variables, withVariables } from "../glob.ts";
import type { Question } from "../request.ts";
import { conditionKeyNamed } from "./condition-keys.ts";
import { malformed } from "./malformed.ts";

export interface Condition {
  holds(question: Question, variables: Variables): boolean;
  /**
   * Set if the condition limits a statement to named users or networks, which makes it not public. Other
   * conditions do not: anyone can send a Referer, or wait for a date.
   */
  limitedTo: "users" | "networks" | null;
}

type Test = (actual: string, variables: Variables) => boolean;

/** Makes the test for one of the policy's values, or null if the value is not of the operator's type. */
type Comparison = (wanted: string) => Test | null;

const equals: Comparison = (wanted) => (actual, variables) => actual === withVariables(wanted, variables);

const equalsIgnoringCase: Comparison = (wanted) => (actual, variables) =>
  actual.toLowerCase() === withVariables(wanted, variables).toLowerCase();

const like: Comparison = (wanted) => (actual, variables) => Glob.parse(wanted, variables).matches(actual);

const bool: Comparison = (wanted) => {
  const word = wanted.trim().toLowerCase();
  return word === "true" || word === "false" ? (actual) => actual.toLowerCase() === word : null;
};

function networkOf(wanted: string): ReturnType<typeof ipaddr.parseCIDR> | null {
  const text = wanted.trim();
  const [address = ""] = text.split("/");
  const bits = ipaddr.IPv4.isValidFourPartDecimal(address) ? 32 : 128;
  const cidr = text.includes("/") ? text : `${text}/${bits}`;
  return (bits === 32 ? ipaddr.IPv4 : ipaddr.IPv6).isValidCIDR(cidr) ? ipaddr.parseCIDR(cidr) : null;
}

const inNetwork: Comparison = (wanted) => {
  const network = networkOf(wanted);
  if (!network) return null;
  return (actual) => {
    const client = ipaddr.isValid(actual) ? ipaddr.process(actual) : null;
    return client?.kind() === network[0].kind() && client.match(network);
  };
};

function toNumber(text: string): number {
  return /^-?\d+(\.\d+)?$/.test(text.trim()) ? Number(text) : Number.NaN;
}

function toTime(text: string): number {
  return /^\d{4}-\d\d-\d\d/.test(text.trim()) ? Date.parse(text.trim()) : toNumber(text) * 1000;
}

function ordered(family: string, read: (text: string) => number): [string, Comparison][] {
  const relations: Record<string, (actual: number, wanted: number) => boolean> = {
    equals: (actual, wanted) => actual === wanted,
    lessthan: (actual, wanted) => actual < wanted,
    lessthanequals: (actual, wanted) => actual <= wanted,
    greaterthan: (actual, wanted) => actual > wanted,
    greaterthanequals: (actual, wanted) => actual >= wanted,
  };
  return Object.entries(relations).map(([name, holds]) => [
    family + name,
    (wanted) => (Number.isNaN(read(wanted)) ? null : (actual) => holds(read(actual), read(wanted))),
  ]);
}

const COMPARISONS = new Map<string, Comparison>([
  ["stringequals", equals],
  ["stringequalsignorecase", equalsIgnoringCase],
  ["stringlike", like],
  ["arnequals", like],
  ["arnlike", like],
  ["bool", bool],
  ["null", bool],
  ["ipaddress", inNetwork],
  ...ordered("numeric", toNumber),
  ...ordered("date", toTime),
]);

const OPERATOR = /^(?:(foranyvalue|forallvalues):)?([a-z]+?)(ifexists)?$/;
const NEGATION = /(?<=^(?:string|arn))not|(?<=^(?:numeric|date))not(?=equals$)|^not(?=ipaddress$)/;

/** AWS counts a network with a shorter prefix than these as public. */
const SHORTEST_PREFIX = { ipv4: 8, ipv6: 32 };
const CALLER_KEYS = ["aws:username", "aws:userid", "aws:principalarn"];

/** Whether a value identifies particular callers: one fixed user, or a network that is small enough. */
function namesCaller(operator: string, key: string, value: string): boolean {
  if (operator !== "ipaddress") {
    const isFixed = !/[*?$]/.test(value) && value.toLowerCase() !== "anonymous";
    return /^(string|arn)/.test(operator) && CALLER_KEYS.includes(key) && isFixed;
  }
  const network = networkOf(value);
  return key === "aws:sourceip" && network !== null && network[1] >= SHORTEST_PREFIX[network[0].kind()];
}

/** Drops the account number from a policy's ARN. A deployment is one account, and callers' ARNs have none. */
function withoutAccount(key: string, value: string): string {
  return key === "aws:principalarn" ? value.replace(/^arn:aws:iam::[\w*?-]+:/, "arn:aws:iam:::") : value;
}

/** Throws `MalformedPolicy`, naming `place`, for an operator, a key or a value that is not understood. */
export function parseCondition(place: string, operator: string, key: string, wanted: string[]): Condition {
  const [, quantifier, name = "", ifExists] = OPERATOR.exec(operator.trim().toLowerCase()) ?? [];
  const negated = NEGATION.test(name);
  const comparison = COMPARISONS.get(name.replace(NEGATION, ""));
  if (!comparison || (name === "null" && (quantifier || ifExists))) {
    throw malformed(place, `has the unknown operator "${operator}"`);
  }
  const readValues = conditionKeyNamed(key.trim());
  if (!readValues) throw malformed(place, `tests "${key}", which is not a condition key that Varve knows`);
  const lowerKey = key.trim().toLowerCase();
  const tests = wanted.map((value): Test => {
    const test = comparison(withoutAccount(lowerKey, value));
    if (!test) throw malformed(place, `gives ${operator} the value "${value}", which it cannot compare`);
    return (actual, variables) => !unknownVariable(value, variables) && test(actual, variables);
  });

  const holds: Condition["holds"] = (question, variables) => {
    const values = readValues(question);
    const passes = (actual: string): boolean => tests.some((test) => test(actual, variables)) !== negated;
    if (name === "null") return passes(String(values.length === 0));
    if (ifExists && values.length === 0) return true;
    const needsAll = quantifier ? quantifier === "forallvalues" : negated;
    return needsAll ? values.every(passes) : values.some(passes);
  };
  const needsMatch = !negated && !ifExists && quantifier !== "forallvalues";
  const namesCallers = needsMatch && wanted.every((value) => namesCaller(name, lowerKey, value));
  return { holds, limitedTo: namesCallers ? (name === "ipaddress" ? "networks" : "users") : null };
}
