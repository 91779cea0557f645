// What to offer. The server decides every request anew, so these answers only keep useless buttons away.

import type { CheckResults, OwnChecks, WhoAmI } from "../../contract/access.ts";
import { send } from "../lib/api.ts";
import { type Resource, useResource } from "../lib/resource.ts";

export interface Rights {
  write: boolean;
  delete: boolean;
  configure: boolean;
}

async function loadRights(bucket: string, key: string): Promise<Rights> {
  const question: OwnChecks = {
    checks: [
      ...["write", "delete"].map((action) => ({ action, bucket, key })),
      { action: "varve:ConfigureBucket", bucket },
    ],
  };
  const { results } = await send<CheckResults>("POST", ["can-i"], question);
  const allowed = (index: number): boolean => results[index]?.allowed ?? false;
  return { write: allowed(0), delete: allowed(1), configure: allowed(2) };
}

export function useRights(bucket: string, key: string): Resource<Rights> {
  return useResource(() => loadRights(bucket, key), [bucket, key]);
}

/** For a folder, the question is about a new file in it. */
export function useFolderRights(bucket: string, prefix: string): Resource<Rights> {
  return useRights(bucket, `${prefix}_`);
}

/** The folders that the person's rules name, as `bucket/prefix/`. They can be opened even while they are empty. */
export function grantedFolders({ rules, groups }: WhoAmI): { bucket: string; prefix: string }[] {
  const paths = [...rules, ...groups.flatMap((group) => group.rules)]
    .filter(({ effect }) => effect === "Allow")
    .flatMap(({ resources }) => resources)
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
