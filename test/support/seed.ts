import fc from 'fast-check';

/** Every random test is repeatable. CLAWDIA_TEST_SEED explores further. */
const SEED = Number(process.env.CLAWDIA_TEST_SEED ?? 20_261_220);

fc.configureGlobal({ seed: SEED });
