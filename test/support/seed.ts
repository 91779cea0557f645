import * as fc from "fast-check";

// Every property runs on the same cases each time. Set TEST_SEED to explore others.
fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 20261220) });
