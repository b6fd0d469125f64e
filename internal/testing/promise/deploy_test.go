package promise

import (
	"regexp"
	"strings"
	"testing"
)

func TestEveryKindOfProblemHasAnAlertWithATest(t *testing.T) {
	kinds := regexp.MustCompile(`(?m)^\t\w+ += "(\w+)"$`).FindAllStringSubmatch(read("internal/engine/status/status.go"), -1)
	if len(kinds) == 0 {
		t.Fatal("no kind of problem was found")
	}
	for _, kind := range kinds {
		for _, file := range []string{"deploy/alerts.yml", "deploy/alerts_test.yml"} {
			if !strings.Contains(read(file), `kind="`+kind[1]+`"`) {
				t.Errorf("%s lacks the kind %s", file, kind[1])
			}
		}
	}
}

func TestEveryAlertGivesTheCauseAndTheNextStep(t *testing.T) {
	for _, rule := range strings.Split(read("deploy/alerts.yml"), "- alert: ")[1:] {
		if !strings.Contains(rule, " summary: ") || !strings.Contains(rule, " next: ") {
			t.Errorf("an annotation is missing in %s", rule)
		}
	}
}

func TestTheUnitTellsACrashFromBadSettings(t *testing.T) {
	for _, line := range []string{"Restart=on-failure", "RestartPreventExitStatus=2 5", "Environment=GOTRACEBACK=crash", "StartLimitIntervalSec=0"} {
		if !strings.Contains(read("deploy/ordain.service"), "\n"+line+"\n") {
			t.Errorf("the unit lacks %s", line)
		}
	}
}
