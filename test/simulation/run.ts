// The parts of one run, wired together with the checks that go on all the time.

import { runMaintenance } from "../../src/worker/jobs/maintenance/round.ts";
import { demand } from "./checks.ts";
import { changesIn, formsOf, noForms } from "./forms.ts";
import { checkIndex, checkPointers, checkSnapshot } from "./invariants.ts";
import { Model } from "./model.ts";
import { blobKeysOf, Requests } from "./requests.ts";
import type { Timeline } from "./timeline.ts";
import { Workload } from "./workload.ts";
import type { World } from "./world.ts";

export class Run {
  readonly world: World;
  readonly timeline: Timeline;
  readonly model: Model;
  readonly requests: Requests;
  readonly workload: Workload;
  readonly tally = {
    losses: 0,
    rollbacks: 0,
    lossesDuringRecovery: 0,
    damagedBlobs: 0,
    damagedRecords: 0,
    holes: 0,
    salvaged: 0,
  };
  readonly forms = noForms();
  readonly #faultRate: number;

  constructor(world: World, timeline: Timeline) {
    const model = new Model(world.d1);
    this.world = world;
    this.timeline = timeline;
    this.model = model;
    this.requests = new Requests(world, model);
    this.workload = new Workload(world, model, this.requests);
    this.#faultRate = world.dice.bias.faultRate ?? world.dice.pick([0.005, 0.02, 0.02, 0.06]);

    world.observer = (transaction) => {
      if (!transaction) return;
      if (transaction.statements.some(({ values }) => values[0] === '"expiry"')) model.expire();
      model.followRecovery();
    };
    world.r2.afterPut = (key) => world.check(() => this.#followArchive(key));
    world.r2.afterDelete = () =>
      world.check(() => {
        if (!model.isLost) checkPointers(world);
        checkSnapshot(world);
      });
  }

  /** Late writes reach R2 in a recovery's last snapshot, or in the journal if the index turns out to lack nothing. */
  #followArchive(key: string) {
    const { world, model } = this;
    if (!model.isLost) return;
    const lastChange = key.startsWith("journal/") && changesIn(world, key).at(-1);
    if (lastChange) model.secureLateWrites(lastChange);
    const [isSaving] = world.d1.all(
      "SELECT 1 FROM state WHERE name = 'recovery' AND value ->> 'phase' = 'save'",
    );
    if (isSaving && key.includes("/manifest/")) model.secureLateWrites();
  }

  async withFaults(work: () => Promise<unknown>) {
    this.world.faultRate = this.#faultRate;
    await work();
    this.world.faultRate = 0;
  }

  /** As the cron does, whether or not the last round has ended. */
  startRound() {
    const { world } = this;
    world.run((runtime) => runMaintenance(runtime, { brief: true })).catch((error) => world.excuse(error));
  }

  check() {
    checkIndex(this.world);
    this.model.check();
  }

  /** Reads every version back, and gives the forms in which they are stored. */
  async readAll() {
    const { world } = this;
    const forms: string[] = [];
    for (const version of this.model.facts.all("version").filter(({ etag }) => etag)) {
      const found = await this.requests.read(version);
      demand("reads", found !== undefined, `${version.bucket}/${version.key} gets a 503 without any fault`);
      if (found && !blobKeysOf(found.stored).some((key) => world.damaged.has(key)))
        forms.push(...formsOf(world, found.stored));
    }
    return forms;
  }
}
