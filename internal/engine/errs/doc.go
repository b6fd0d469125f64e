// Package errs makes the *txn.Error that users get: from a reason and a message,
// or from an error of the storage layers, to which it adds the next step.
package errs
