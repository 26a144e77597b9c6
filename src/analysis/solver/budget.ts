/** The work that one question may take: moves of an automaton, or cases of a rule. */
export const QUESTION_STEPS = 100_000;

/** What a command's questions may take in all, beyond the `FREE_STEPS` of each. */
export const COMMAND_STEPS = 1_000_000;
export const FREE_STEPS = 5000;

export class OutOfBudget extends Error {}

export class Budget {
  left: number;

  constructor(steps = QUESTION_STEPS) {
    this.left = steps;
  }

  spend(steps = 1): void {
    if ((this.left -= steps) < 0) throw new OutOfBudget();
  }
}

export function withinBudget<T>(work: (budget: Budget) => T, budget = new Budget()): T | "undecided" {
  try {
    return work(budget);
  } catch (error) {
    if (error instanceof OutOfBudget) return "undecided";
    throw error;
  }
}
