// Package status describes the state of a node, for the embedded database,
// the client and the command line alike.
//
// It has only types. Their fields and JSON names are part of the API, so they are
// added to and never changed. A new field must also travel in internal/frontend/rpc,
// whose tests fail until it does. Whoever gets a Report owns it.
package status
