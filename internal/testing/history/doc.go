// Package history judges what the clients of a database saw. It knows nothing
// of how the database works.
//
// Two checkers take no order from the database. CheckModel searches for a serial
// order, which suits a short history of any operations. CheckLists suits a long
// one that only appends to lists and reads them: each read gives the order of a
// key's writes away, so it is enough to look for a cycle. CheckExpiry holds
// values with a time to live to the timestamps that the database reports.
package history
