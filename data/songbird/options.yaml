# Management options for the songbird example. The others are compared with the first.
as_now: {}
guard_nests: {fecundity: {times: 1.1, from: 2023}}
fewer_cats: {survival: {plus: 0.03, where: age >= 1}}
release: {add: {number: 10, as: {age: 1}, from: 2023, to: 2027}}
hard_winters: {catastrophe: {chance: 0.05, survival: {times: 0.7}}}
