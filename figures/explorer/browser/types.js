/**
 * What Python sends (see answers.py), and what the modules hand to each other.
 */

/**
 * @typedef {number[]} Vector
 * @typedef {number[][]} Matrix A list of rows. Points are rows, and a row of nulls is a gap.
 * @typedef {[string, number][]} Click The coordinates that a click fixed, by name.
 */

/**
 * @typedef {object} Settings The fields of Python's `ViewSettings` that are read here by name.
 * @property {number} alpha
 * @property {number} tau
 * @property {number?} lam
 * @property {string} method
 * @property {Vector} c
 * @property {Vector} b
 * @property {(number | null)[][]} bounds
 * @property {Vector} held
 * @property {Vector} u0
 * @property {Vector?} v0 That of the extended flow.
 * @property {string[]} coordinates
 * @property {Matrix} limits
 * @property {number} t
 * @typedef {Settings & Record<string, unknown>} State
 */

/**
 * @typedef {object} Problem The parts after `sense` come only if the problem is small,
 *   or has two variables.
 * @property {string[]} names
 * @property {string[]} rowNames
 * @property {number} sense 1 to minimise, and -1 to maximise.
 * @property {[string, number, string][]} coordinates The kind, number and name of those in use.
 * @property {boolean} standard Whether it was given in standard form, whose bounds cannot move.
 * @property {boolean} fixed Whether none of its data can move, as under a user's own field.
 * @property {boolean} follows Whether u0 moves with c.
 * @property {Matrix} rows The user's matrix.
 * @property {(number | null)[][]} offsets From each row's setting b to its lower and upper limit.
 * @property {Matrix?} A The standard form's matrix, if trajectories have a preview.
 * @property {[number, number, boolean, number][]} columns For each column the quantity that it
 *   measures, its sign, whether it is half of a free variable, and its start if it is pinned.
 * @property {Matrix} weights Each of the user's variables as a function of x, but for a constant.
 * @property {Vector} equalities For each row of A the user's row, if that is an equality, or -1.
 */

/**
 * @typedef {{normal: Vector, level: number, k: number, side: number, tip: string}} Edge The
 *   half-plane normal · point ≤ level, in the order of the axes: one side of the kth quantity.
 */

/**
 * @typedef {{role: string, points: Matrix, name?: string, colour?: string, tips?: string[],
 *   opacity?: number, grip?: string}} Shape The `grip` names what the hand can hold there.
 * @typedef {{name: string, colour: string, strength: number, tip: string}} Basin
 * @typedef {{limits: Matrix, size: number, runs: Matrix, basins: Basin[]}} Cells
 * @typedef {Shape | Cells} Item
 * @typedef {{form: string, z: number, colour: string, strength: number, width: number,
 *   dashes: Vector, fill: number, marker: string, size: number, face: string, rim: string,
 *   first_only: boolean, half: boolean, hatched: boolean}} Look
 * @typedef {{limits: Matrix, axes: string[], title: string[], notes: string[], items: Shape[],
 *   log: boolean}} Scene
 */

/**
 * @typedef {{t: Vector, points: Matrix}} Orbit
 * @typedef {{click: Click, place: Vector, items?: Shape[], orbit?: Orbit?}} Start
 * @typedef {{needs: string[], items: Item[] | null}} Layer Without items, it is still to come.
 */

/**
 * @typedef {object} Answer
 * @property {State} state
 * @property {Problem} problem
 * @property {Scene} frame
 * @property {Record<string, Layer>} layers
 * @property {Start[]} starts
 * @property {string} status
 * @property {string} spectrum
 * @property {string[]} needs What the trajectories need.
 */

/**
 * @typedef {object} Detail What comes only at rest, and so may be of an earlier state.
 * @property {State} state
 * @property {Layer} basins
 * @property {Scene[]?} charts
 * @property {string} table As HTML, like the next.
 * @property {string} controls
 * @property {Record<string, string[]>} methods The settings that each one reads.
 * @property {Record<string, Look>} roles
 */

/**
 * @typedef {{state: State, shapes: Shape[], cells?: Cells, times?: Vector,
 *   opacity: {map: number, heading: number, charts: number}}} Shown What one frame shows, with the
 *   selected trajectory's times. An opacity is 1 for what still holds.
 */

/**
 * @typedef {{id: string, error: string, more: boolean}} Receipt
 * @typedef {{do: string, value: unknown, gesture: string?}} Action
 * @typedef {{left: number, top: number, width: number, height: number, limits: Matrix}} Box
 *   A window's place in the picture, in pixels.
 */
