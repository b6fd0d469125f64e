// Package script turns the text of a transaction script into a txn.Txn.
//
//	script    = statement { (";" | newline) statement }
//	statement = ("get" | "del") key | ("add" | "append" | "min" | "max") key value
//	          | "put" key value [ "ttl" duration ] | "cas" key value value
//	          | "require" condition
//	          | "if" condition "then" script [ "else" script ] "end"
//	          | "scan" range | "clear" range [ "where" condition ]
//	          | "update" range [ "where" condition ] "set" value
//	          | "unchanged" (word | "range" range) "at" number "rows" number
//	          | "deadline" number | "noqueue" | "call" word number [ word ]
//	key       = word | "$" word | "(" value ")"
//	range     = word { "from" word | "to" word | "limit" number | "reverse" }
//	condition = condition ("or" | "and") condition | "not" condition
//	          | value ("==" | "!=" | "<" | "<=" | ">" | ">=") value
//	          | "exists(" key ")" | "(" condition ")"
//	value     = value ("+" | "-" | "*" | "/" | "%") value | "-" value
//	          | word | "$" word | "$$" word | "(" value ")"
//	          | "missing()" | "now()" | "version()" | "lookup(" value ")"
//	          | "concat(" value { [ "," ] value } ")"
//	          | "value" | "key", after "where" or "set"
//
// The names and precedences come from the table of package program, and
// Parse reads back whatever program.Statements prints.
//
// A word is a keyword only where one is expected, so any word can be a key.
// "-" and "/" are common inside keys, and are operators only as words of their
// own.
//
// Scripts come from the network: the work and the stack that one can cost are
// bounded. Every error is a *txn.Error. The package has no shared state.
package script
