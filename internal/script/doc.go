// Package script turns the text of a transaction script into a txn.Txn.
//
//	script    = statement { (";" | newline) statement }
//	statement = "get" key | "del" key | "add" key value | "require" condition
//	          | "put" key value [ "ttl" duration ] | "cas" key value value
//	condition = condition ("or" | "and") condition | "not" condition
//	          | value ("==" | "!=" | "<" | "<=" | ">" | ">=") value
//	          | "exists(" key ")" | "(" condition ")"
//	value     = value ("+" | "-" | "*" | "/" | "%") value | "-" value
//	          | word | "$" word | "missing()" | "(" value ")"
//
// A word is a keyword only where one is expected, so any word can be a key.
// "-" and "/" are common inside keys, and are operators only as words of their
// own.
//
// Scripts come from the network: the work and the stack that one can cost are
// bounded. Every error is a *txn.Error. The package has no shared state.
package script
