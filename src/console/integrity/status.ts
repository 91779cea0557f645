import type { UpkeepStatus } from "../../contract/upkeep.ts";
import { get } from "../lib/api.ts";
import { type Resource, useResource } from "../lib/resource.ts";

export function useUpkeep(): Resource<UpkeepStatus> {
  return useResource(
    () => get<UpkeepStatus>(["admin", "upkeep"]),
    [],
    ({ snapshot }) => snapshot.running !== null,
  );
}
