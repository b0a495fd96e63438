// Scores a run of http-cache-tests. A test counts only when the tests that it depends on pass too,
// and browser-only tests are left out.

import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'

const [suite, resultsFile, required = '0', optimal = '0'] = process.argv.slice(2)
if (!resultsFile || ![required, optimal].every(minimum => /^\d+$/.test(minimum))) {
  console.error('usage: score.mjs SUITE_DIRECTORY RESULTS_JSON [MIN_REQUIRED MIN_OPTIMAL]')
  process.exit(2)
}

// The client also runs a Surrogate-Control group. It is not in the index, and is not counted.
const { default: groups } = await import(pathToFileURL(resolve(suite, 'tests/index.mjs')))
const tests = new Map(groups.flatMap(group => group.tests).map(test => [test.id, test]))
const results = JSON.parse(readFileSync(resultsFile, 'utf8'))

// Why a test does not count, or undefined if it does.
function failure (id) {
  const result = results[id]
  if (result === undefined) return 'not run'
  if (result !== true) return [result].flat().join(': ')
  const unmet = tests.get(id).depends_on?.find(failure)
  return unmet && `depends on ${unmet} (${failure(unmet)})`
}

const totals = Object.entries({ required, optimal }).map(([kind, minimum]) => {
  const counted = [...tests.values()]
    .filter(test => !test.browser_only && (test.kind ?? 'required') === kind)
  const failed = counted.filter(test => failure(test.id))
  for (const { id } of failed) console.log(`FAIL ${kind} ${id}: ${failure(id)}`)
  return { kind, minimum: Number(minimum), passed: counted.length - failed.length, of: counted.length }
})

for (const { kind, minimum, passed, of } of totals) {
  console.log(`${kind}: ${passed} of ${of} (${(100 * passed / of).toFixed(1)}%)`)
  if (passed < minimum) {
    console.error(`error: ${passed} ${kind} tests pass, below the minimum of ${minimum}`)
    process.exitCode = 1
  }
}
