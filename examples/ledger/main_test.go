package main

func Example() {
	main()
	// Output:
	// account/alice 5
	// account/bob 70
	// account/carol 25
}
