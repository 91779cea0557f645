import { getUpkeepStatus } from "../../client/index.ts";
import type { UpkeepStatus } from "../../contract/maintenance.ts";
import { client } from "../lib/api.ts";
import { type Resource, useResource } from "../lib/resource.ts";

export function useMaintenanceStatus(): Resource<UpkeepStatus> {
  return useResource(
    () => getUpkeepStatus(client),
    [],
    ({ snapshot, scrub }) => snapshot.running !== null || scrub.running !== null,
  );
}
