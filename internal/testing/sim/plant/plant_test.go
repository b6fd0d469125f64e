package main

import "testing"

func TestEveryBugHasItsPlace(t *testing.T) {
	for _, b := range bugs {
		if _, err := b.planted("../../../.."); err != nil {
			t.Errorf("%s: %v", b.name, err)
		}
	}
}

func TestMovedTextIsAnError(t *testing.T) {
	moved := bug{edits: []edit{{"go.mod", "no such text", ""}}}
	if _, err := moved.planted("../../../.."); err == nil {
		t.Error("a bug was planted nowhere")
	}
}
