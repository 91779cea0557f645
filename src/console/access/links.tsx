import type { VNode } from "preact";
import { link } from "../lib/router.ts";

export function userLink(name: string): string {
  return link(["access", "users", name]);
}

export function UserLink({ name }: { name: string }): VNode {
  return <a href={userLink(name)}>{name}</a>;
}
