// Asks the server what the user may do, in order to hide buttons that would fail. This is not a security
// check: the server decides every request itself.

import type { CheckResults, OwnChecks, WhoAmI } from "../../contract/access.ts";
import { send } from "../lib/api.ts";
import { type Resource, useResource } from "../lib/resource.ts";
import { useSession } from "./session.ts";

const KEY_ACTIONS = {
  read: "read",
  write: "write",
  delete: "delete",
  tag: "s3:PutObjectTagging",
  setAcl: "s3:PutObjectAcl",
};

/** Only one file at a time is locked, so these are asked about the first key alone. */
const LOCK_ACTIONS = {
  retain: "s3:PutObjectRetention",
  hold: "s3:PutObjectLegalHold",
  bypass: "s3:BypassGovernanceRetention",
};

export type Rights = Record<keyof typeof KEY_ACTIONS | keyof typeof LOCK_ACTIONS | "configure", boolean>;

/** Keeps a request within the server's limit of 100 checks: five for each key, and four more. */
const MAX_SAMPLES = 19;

/** A right is offered if it holds for any of the keys. */
async function loadRights(bucket: string, keys: string[]): Promise<Rights> {
  const question: OwnChecks = {
    checks: [
      { action: "varve:ConfigureBucket", bucket },
      ...Object.values(KEY_ACTIONS).flatMap((action) => keys.map((key) => ({ action, bucket, key }))),
      ...Object.values(LOCK_ACTIONS).map((action) => ({ action, bucket, key: keys[0] })),
    ],
  };
  const { results } = await send<CheckResults>("POST", ["can-i"], question);
  const allowed = (action: string): boolean =>
    results.some((result, index) => result.allowed && question.checks[index]?.action === action);
  return {
    read: allowed(KEY_ACTIONS.read),
    write: allowed(KEY_ACTIONS.write),
    delete: allowed(KEY_ACTIONS.delete),
    tag: allowed(KEY_ACTIONS.tag),
    setAcl: allowed(KEY_ACTIONS.setAcl),
    retain: allowed(LOCK_ACTIONS.retain),
    hold: allowed(LOCK_ACTIONS.hold),
    bypass: allowed(LOCK_ACTIONS.bypass),
    configure: allowed("varve:ConfigureBucket"),
  };
}

export function useRights(bucket: string, key: string): Resource<Rights> {
  return useResource(() => loadRights(bucket, [key]), [bucket, key]);
}

function allowedResources({ rules, groups }: WhoAmI): string[] {
  return [...rules, ...groups.flatMap((group) => group.rules)]
    .filter(({ effect }) => effect === "Allow")
    .flatMap(({ resources }) => resources);
}

/**
 * Rights on a folder are tested on made-up file names in it, chosen to match the user's rules: `_.zip` for
 * `*.zip`.
 */
export function useFolderRights(bucket: string, prefix: string): Resource<Rights> {
  const names = allowedResources(useSession()).map((resource) =>
    resource.slice(resource.lastIndexOf("/") + 1).replace(/[*?]/g, "_"),
  );
  const keys = [...new Set(["_", ...names.filter(Boolean)])]
    .slice(0, MAX_SAMPLES)
    .map((name) => prefix + name);
  return useResource(() => loadRights(bucket, keys), [bucket, prefix]);
}

/** The folders that the person's rules name, as `bucket/prefix/`. They can be opened even while they are empty. */
export function grantedFolders(person: WhoAmI): { bucket: string; prefix: string }[] {
  const paths = allowedResources(person)
    .map((resource) =>
      resource
        .replace(/^arn:aws:s3:::/, "")
        .split(/[*?$]/, 1)
        .join(""),
    )
    .map((literal) => literal.slice(0, literal.lastIndexOf("/") + 1));
  return [...new Set(paths)].toSorted().flatMap((path) => {
    const slash = path.indexOf("/");
    const prefix = path.slice(slash + 1);
    return prefix ? { bucket: path.slice(0, slash), prefix } : [];
  });
}
